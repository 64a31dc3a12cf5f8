"""Runs ordinary arithmetic once on symbols, then replays it for whole populations of designs."""
