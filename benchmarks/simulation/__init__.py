"""Simulated worlds, carriers and sensors. The order of the random draws fixes each seed's recording."""
