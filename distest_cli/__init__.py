"""distest"""
