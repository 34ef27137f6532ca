"""How every estimator is run: its job, its passes, one stop rule, one record and one set of checks."""
