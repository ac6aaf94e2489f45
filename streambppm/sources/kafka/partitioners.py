"""Where Kafka's producers put a message, by its key."""

import zlib

_MASK, _FACTOR = 0xFFFFFFFF, 0x5BD1E995


def usual_partitions(key: bytes, partitions: int) -> set[int]:
    """Those that the default partitioners of the Java client and of librdkafka choose."""
    return {(_murmur2(key) & 0x7FFFFFFF) % partitions, zlib.crc32(key) % partitions}


def _murmur2(data: bytes) -> int:
    """Appleby's 32-bit MurmurHash2, with Kafka's seed."""
    value, whole = 0x9747B28C ^ len(data), len(data) // 4 * 4
    for start in range(0, whole, 4):
        word = int.from_bytes(data[start : start + 4], "little") * _FACTOR & _MASK
        value = (value * _FACTOR ^ (word ^ word >> 24) * _FACTOR) & _MASK
    if rest := data[whole:]:
        value = (value ^ int.from_bytes(rest, "little")) * _FACTOR & _MASK
    value = (value ^ value >> 13) * _FACTOR & _MASK
    return value ^ value >> 15
