"""The one screen: which readings are faulty, and what a map does with each."""
