package differential

// GET compares the sketches byte for byte. The small limit makes them turn dense within a round.
var _ = Register(Family{
	Name: "hyperloglog",
	Templates: []string{
		"10x PFADD <sketch> <element>... <element>... <element>... <element>...",
		"PFADD <sketch> [<member>]",
		"3x PFCOUNT <sketch>",
		"PFCOUNT <sketch>...",
		"PFMERGE <sketch>...",
		"2x (GET|STRLEN|OBJECT ENCODING) <sketch>",
		"(DEL <sketch>|EXPIRE <sketch> <seconds>)",
		"PFDEBUG (ENCODING|DECODE) <sketch>",
		"PFADD <spare> <element>... ; PFDEBUG (TODENSE|GETREG) <spare> ; PFMERGE <spare> <sketch> ; PFCOUNT <spare> ; DEL <spare>",
		"SET <spare> <damaged> ; (PFCOUNT <spare>|PFMERGE <spare>|PFCOUNT <spare> <sketch>) ; DEL <spare>",
	},
	Words: map[string]Vocabulary{
		"sketch":  Keys("sketch"),
		"spare":   func(source *Source) string { return source.KeyPrefix + "spare" },
		"element": Between(0, 1<<40),
		"damaged": OneOf("HYLL", sparseHeader, sparseHeader+"\x7f\xfe", sparseHeader+"\x7f\xff\x80", sparseHeader+"\x7f\xfe\xfc",
			"HYLL\x00"+sparseHeader[5:]+"short", "HYLL\x02"+sparseHeader[5:]+"\x7f\xff"),
	},
	Args:   []string{"--hll-sparse-max-bytes", "400"},
	Exempt: map[string]string{"pfselftest": "takes Redis seconds; covered by TestLargeSketchesMatchRedis in test/scripting"},
})

const sparseHeader = "HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80"
