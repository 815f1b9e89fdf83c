"""The course of a solve or a check, from a user's problem to its result."""
