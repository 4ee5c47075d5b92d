"""GTOC 11: ten ships put thrusters on asteroids, which fly to the twelve stations of a Dyson ring."""
