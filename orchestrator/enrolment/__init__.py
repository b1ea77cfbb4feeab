"""The accounts of a site's Mosquitto: on disk, and in the running broker.

``script`` and what it imports use only the standard library, so ``deploy/broker.sh`` needs no install.
"""
