"""Finding and correcting faulty exposures."""
