package rdb

// LZF is a run of tokens. A control byte below 32 is followed by that many
// literal bytes, plus one. Any other copies earlier output: its top three bits
// are the length less two (7 means "add the next byte"), and its low five bits
// and one more byte are the distance less one.
const (
	lzfMaxLiterals = 32
	lzfMaxDistance = 1 << 13
	lzfMinMatch    = 3
	lzfLongMatch   = 7
	lzfMaxMatch    = 2 + lzfLongMatch + 255
	lzfTableBits   = 12
)

// decompress is streamString for an LZF string. When it spills, it holds back
// as much output as a token can refer to.
func (in *input) decompress(dst []byte, spill func([]byte)) []byte {
	compressed, announced := in.length(), in.length()
	begin, start, spilled := in.offset(), len(dst), 0
	for uint64(in.offset()-begin) < compressed && in.ok() {
		if spill != nil && len(dst) >= pieceBytes+lzfMaxDistance {
			spill(dst[:pieceBytes])
			dst = append(dst[:0], dst[pieceBytes:]...)
			spilled += pieceBytes
		}
		dst = in.decompressToken(dst, start)
		if uint64(spilled+len(dst)-start) > announced {
			break
		}
	}
	if uint64(in.offset()-begin) != compressed || uint64(spilled+len(dst)-start) != announced {
		in.corrupt("a compressed string does not have its announced length")
	}
	return dst
}

func (in *input) decompressToken(dst []byte, start int) []byte {
	control := int(in.byte())
	if control < lzfMaxLiterals {
		return in.appendRaw(dst, uint64(control+1))
	}
	length := control >> 5
	if length == lzfLongMatch {
		length += int(in.byte())
	}
	from := len(dst) - (control&31<<8 | int(in.byte())) - 1
	if from < start {
		in.corrupt("a compressed string refers to bytes before its start")
		return dst
	}
	// A match may overlap its own output, which repeats it.
	for length += 2; length > 0; {
		step := min(length, len(dst)-from)
		dst = append(dst, dst[from:from+step]...)
		length -= step
	}
	return dst
}

// compressor finds matches through a table of the last position of each
// three-byte hash. The table is never cleared: each candidate is checked against
// the input, so a stale one costs a comparison only.
type compressor struct {
	positions [1 << lzfTableBits]uint32
}

// compress appends the LZF form of data to dst.
func (c *compressor) compress(dst, data []byte) []byte {
	literals := 0 // where the bytes not yet emitted start
	for at := 0; at+lzfMinMatch <= len(data); {
		triple := uint32(data[at]) | uint32(data[at+1])<<8 | uint32(data[at+2])<<16
		slot := &c.positions[triple*2654435761>>(32-lzfTableBits)]
		from := int(*slot)
		*slot = uint32(at)
		length := 0
		if from < at && at-from <= lzfMaxDistance {
			for limit := min(lzfMaxMatch, len(data)-at); length < limit && data[from+length] == data[at+length]; {
				length++
			}
		}
		if length < lzfMinMatch {
			at += 1 + (at-literals)>>6 // hurry through data that does not compress
			continue
		}
		dst = appendLiterals(dst, data[literals:at])
		distance, short := at-from-1, min(length-2, lzfLongMatch)
		dst = append(dst, byte(short<<5|distance>>8))
		if short == lzfLongMatch {
			dst = append(dst, byte(length-2-lzfLongMatch))
		}
		dst = append(dst, byte(distance))
		at += length
		literals = at
	}
	return appendLiterals(dst, data[literals:])
}

func appendLiterals(dst, data []byte) []byte {
	for len(data) > 0 {
		run := min(len(data), lzfMaxLiterals)
		dst = append(append(dst, byte(run-1)), data[:run]...)
		data = data[run:]
	}
	return dst
}
