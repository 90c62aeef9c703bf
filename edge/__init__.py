"""Tidewatt: an energy gateway for one site.

Its modules are internal. Of its Python names, only `edge.learners.elm.Elm` is kept compatible.
"""
