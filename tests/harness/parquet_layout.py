"""Where a Parquet file keeps its chunks, pages and indexes, which pyarrow does not tell."""

import struct


class Thrift:
    """The compact protocol. A struct is a dict by field id."""

    def __init__(self, data, at):
        self.data, self.at = data, at

    def take(self, size):
        self.at += size
        return self.data[self.at - size : self.at]

    def varint(self):
        value = shift = 0
        while (byte := self.take(1)[0]) & 0x80:
            value |= (byte & 0x7F) << shift
            shift += 7
        return value | byte << shift

    def value(self, kind):
        if kind in (1, 2, 3):
            return self.take(1)[0]
        if kind in (4, 5, 6):
            number = self.varint()
            return (number >> 1) ^ -(number & 1)
        if kind in (7, 8):
            return self.take(8 if kind == 7 else self.varint())
        if kind == 9:
            count, element = divmod(self.take(1)[0], 16)
            return [self.value(element) for _ in range(self.varint() if count == 15 else count)]
        assert kind == 12
        fields, last = {}, 0
        while header := self.take(1)[0]:
            step, kind = divmod(header, 16)
            last = last + step if step else self.value(4)
            fields[last] = kind == 1 if kind in (1, 2) else self.value(kind)
        return fields


class Chunk:
    """A column chunk's bytes, found by the offsets in its footer."""

    def __init__(self, data, fields):
        column = fields[3]
        self.data, self.entry_count = data, column[5]
        self.start = min((at for at in (column[9], column.get(11, 0)) if at), default=0)
        self.bytes = data[self.start : self.start + column[7]]
        self.offset_index, self.column_index = (self.struct(fields.get(id)) for id in (4, 6))
        self.bloom_filter = None
        if 14 in column:
            header = Thrift(data, column[14])
            self.bloom_filter = header.take(header.value(12)[1])

    def struct(self, at):
        return Thrift(self.data, at).value(12) if at else None

    def data_pages(self):
        """(offset, size, header, body) of each."""
        reader = Thrift(self.data, self.start)
        while (start := reader.at) < self.start + len(self.bytes):
            header = reader.value(12)
            body = reader.take(header[3])
            if header[1] in (0, 3):
                yield start, reader.at - start, header, body


def raw_footer(data):
    return Thrift(data, len(data) - 8 - struct.unpack("<I", data[-8:-4])[0]).value(12)


def chunks(path):
    """By row group, then by leaf."""
    data = path.read_bytes()
    return [[Chunk(data, fields) for fields in group[1]] for group in raw_footer(data)[4]]


def assert_layout(source, output, rewritten):
    """Copied chunks keep their bytes and indexes, and every offset index points at its pages."""
    for old_group, new_group in zip(chunks(source), chunks(output), strict=True):
        for leaf, new in enumerate(new_group):
            if new.offset_index:
                listed = [(page[1], page[2]) for page in new.offset_index[1]]
                assert listed == [page[:2] for page in new.data_pages()]
            if leaf in rewritten or leaf >= len(old_group):
                assert new.bloom_filter is None
                continue
            old = old_group[leaf]
            assert new.bytes == old.bytes or old.entry_count == 0
            assert (new.column_index, new.bloom_filter) == (old.column_index, old.bloom_filter)
            assert bool(new.offset_index) == bool(old.offset_index)
