"""What capital would stop the contagion?"""
