"""Turns files, as people save them, into sheets of text and then into typed rows and settings."""
