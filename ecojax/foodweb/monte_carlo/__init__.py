"""Webs drawn from uncertain inputs."""
