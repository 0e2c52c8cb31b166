"""The one model: channels, components, parameters and their likelihood."""
