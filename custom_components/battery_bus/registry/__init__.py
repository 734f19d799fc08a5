"""Keeps an entry's devices and entities in Home Assistant's registries."""
