class Hybrid:
    """x"""
