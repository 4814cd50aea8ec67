"""Kafka's clients: settings, probes, offsets and the producer."""
