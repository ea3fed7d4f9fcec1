"""Null distributions. Each answers one question: how rare is a run of weight t?"""
