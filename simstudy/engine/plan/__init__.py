"""First: the scenario is checked, its parts are bound in each cell, and each is tried."""
