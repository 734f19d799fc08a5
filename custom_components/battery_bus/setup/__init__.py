"""The parts of the config and options flows: forms, checks of a link, detection, texts and names."""
