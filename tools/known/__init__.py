"""Systems whose answers are known, and how a run is judged against them."""
