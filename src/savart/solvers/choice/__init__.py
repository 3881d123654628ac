"""How λ and the number of steps are chosen: rules, traces and stops."""
