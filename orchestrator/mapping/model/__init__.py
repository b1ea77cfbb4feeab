"""The one model under every map. docs/model.md has its equations.

``terms``, ``kernel``, ``fitting`` and ``solver`` are a Gaussian process that knows nothing of radio.
``signal`` says which terms a radio signal has, ``field`` conditions them on one transmitter's readings, and
``posterior`` is what the rest of the project uses.
"""
