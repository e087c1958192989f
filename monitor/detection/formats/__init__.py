"""Readers of what targets send: charsets, XML, HTML, JSON, feeds, dates and addresses."""
