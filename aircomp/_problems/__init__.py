"""What is to be minimised: each problem's parameters, its scoring, and the best design for a direction."""
