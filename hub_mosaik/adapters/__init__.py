"""Thin ways into other frameworks. Each needs an extra, and imports it only when it is used."""
