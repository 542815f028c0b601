"""Situations that go wrong in the field. The order of the random draws fixes each seed's recording."""
