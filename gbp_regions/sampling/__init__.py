"""Samples: exact on a junction tree, and elsewhere guided by region beliefs."""
