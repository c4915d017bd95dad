"""From a scenario to a cube. The engine knows no part by name, and no paper."""
