package topology

// ProxyActivity is what a proxy reports about its recent traffic.
type ProxyActivity struct {
	Clients int `json:"clients"`
	// Commands counts the commands since the proxy started.
	Commands uint64 `json:"commands"`
	// Rate is the commands a second, over the last second.
	Rate float64 `json:"rate"`
	// LatencyP50 and LatencyP99 are in microseconds, from reading a request to having its reply,
	// over a sample of the last second's requests. Blocking commands are left out.
	LatencyP50 float64 `json:"latency_p50_us"`
	LatencyP99 float64 `json:"latency_p99_us"`
	// HotKeys are the most requested keys, hottest first; Value is an estimate of requests a second.
	HotKeys []KeySample `json:"hot_keys,omitempty"`
	// BigKeys are the keys with the biggest recent requests or replies, biggest first; Value is in bytes.
	BigKeys []KeySample `json:"big_keys,omitempty"`
}

// KeySample is a key that a proxy noticed.
type KeySample struct {
	// Key is any bytes that a client chose, cut to 256.
	Key   []byte  `json:"key"`
	DB    int     `json:"db"`
	Slot  int     `json:"slot"`
	Value float64 `json:"value"`
}
