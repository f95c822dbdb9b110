def write_slides(*a: object, **k: object) -> list:
    return []
