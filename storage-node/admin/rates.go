package admin

import (
	"sync"
	"time"

	"shoal/storage-node/engine"
)

// rateSamples is how many samples the instantaneous rates span.
const rateSamples = 4

type totals struct {
	at                      time.Time
	commands, input, output int64
}

// rates holds the figures of INFO that come from sampling.
type rates struct {
	mutex      sync.Mutex
	samples    []totals // oldest first
	peakMemory int64
}

func (s *Server) sampleRates() {
	r := &s.rates
	r.notePeak(s.engine.UsedMemory())
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.samples = append(r.samples[max(0, len(r.samples)-rateSamples+1):],
		totals{time.Now(), s.commands.Total(), s.engine.Count(engine.NetInputBytes), s.engine.Count(engine.NetOutputBytes)})
}

// notePeak takes in the present use of memory and returns the greatest so far.
func (r *rates) notePeak(used int64) int64 {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.peakMemory = max(r.peakMemory, used)
	return r.peakMemory
}

// perSecond returns the recent rates of commands and of bytes in and out.
func (r *rates) perSecond() (commands, input, output float64) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(r.samples) < 2 {
		return 0, 0, 0
	}
	first, last := r.samples[0], r.samples[len(r.samples)-1]
	rate := func(from, to int64) float64 { return float64(to-from) / last.at.Sub(first.at).Seconds() }
	return rate(first.commands, last.commands), rate(first.input, last.input), rate(first.output, last.output)
}

func (r *rates) reset() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.samples, r.peakMemory = nil, 0
}
