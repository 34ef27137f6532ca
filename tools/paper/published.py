"""Numbers from Mullan, Weippert and Brown, "Improved Methods for Determining Quantum Error Correcting Code
Performance and Fault Tolerance"."""

LOCATIONS = {
    "surface": {5: 2232, 7: 6514, 9: 14316, 11: 26694, 13: 44704},
    "bacon-shor": {3: 27439, 5: 204750, 7: 798161},
}

# Monte Carlo: the logical error rate at each p.
SURFACE = {
    1.8e-3: 3.28e-4,
    1.5e-3: 1.04e-4,
    1.21476e-3: 2.36e-5,
    1e-3: 6.15e-6,
    7.35042e-4: 7.78e-7,
    5e-4: 6.143e-8,
    3e-4: 2.42e-9,
}
SURFACE_WITHOUT_HOOK = {
    1.8e-3: 4.66e-4,
    1.5e-3: 1.54e-4,
    1.2e-3: 4.13e-5,
    1e-3: 1.19e-5,
    7.5e-4: 2.22e-6,
    5e-4: 2.90e-7,
    3e-4: 1.54e-8,
}
BACON_SHOR_5 = {
    6e-4: 1.90e-4,
    5.05748e-4: 4.57e-5,
    4.57482e-4: 1.94e-5,
    4.03313e-4: 6.60e-6,
    3.50818e-4: 1.91e-6,
    2.78103e-4: 2.69e-7,
    2e-4: 1.31e-8,
}

# At p = 3e-4.
EXTRAPOLATED = {"missing hook": 9.47e-9, "sound": 4.79e-9}
HASTY = {"downward": 1.72e-9, "upward": 2.82e-9}

# Decodes to R-hat 1.05, by Bravyi and Vargo's move and by the subregion move.
FIRST_RATIO = {
    "surface": {
        7: (236757, 129832),
        9: (529862, 174997),
        11: (873682, 190000),
        13: (1638970, 280000),
        15: (1981019, 310000),
        17: (2756927, 305000),
    },
    "bacon-shor": {3: (242902, 84999), 5: (1533138, 145000)},
}
ALONG_LADDER = {
    1.5e-3: (287644, 60000),
    1.34437e-3: (586038, 130000),
    1.19748e-3: (500865, 160000),
    1.05931e-3: (540232, 200000),
    9.29853e-4: (532383, 240000),
    8.09081e-4: (560052, 169997),
    6.96975e-4: (430538, 149988),
    5.93509e-4: (511648, 149696),
    4.98652e-4: (466644, 159889),
    4.12371e-4: (278523, 179637),
    3.34624e-4: (333706, 218881),
}
