"""Plans campaigns, talks to sensors and makes maps.

Nothing is imported here, so that commands which run on a sensor never load numpy.
"""
