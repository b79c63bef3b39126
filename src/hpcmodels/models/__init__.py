"""The built-in models, and the protocol that every model meets. Private."""
