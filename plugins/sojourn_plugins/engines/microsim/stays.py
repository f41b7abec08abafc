def suits(roster):
    return False
