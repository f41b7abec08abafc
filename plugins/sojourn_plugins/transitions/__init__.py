"""Sources of transitions, and interventions that modify them."""
