"""Plain bit handling, written apart from the code under test."""


def unpack(octets):
    return "".join(f"{octet:08b}" for octet in octets)


def pack(bits):
    bits += "1" * (-len(bits) % 8)
    return bytes(int(bits[n : n + 8], 2) for n in range(0, len(bits), 8))


def chunks(rng, octets, longest):
    start = 0
    while start < len(octets):
        size = rng.randint(1, longest)
        yield octets[start : start + size]
        start += size
