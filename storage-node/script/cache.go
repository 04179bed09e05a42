package script

import (
	"crypto/sha1"
	"sync"
)

// maxUnpinned is the most scripts that a cache keeps merely because EVAL ran them.
const maxUnpinned = 10000

// Cache holds the scripts that EVALSHA can name. It is safe for concurrent use, and the zero value is empty.
//
// A script from SCRIPT LOAD is pinned and stays until Flush. The others make
// way, oldest first, for an application that puts its data in the source.
type Cache struct {
	mutex    sync.RWMutex
	bySHA    map[string]*Program
	bySource map[string]*Program
	pinned   map[*Program]bool
	// arrivals lists the scripts that came unpinned, oldest first.
	arrivals    []*Program
	sourceBytes int
}

// Find returns the script with this digest, in either letter case, or nil.
func (c *Cache) Find(sha []byte) *Program {
	var lower [2 * sha1.Size]byte
	if len(sha) != len(lower) {
		return nil
	}
	c.mutex.RLock()
	defer c.mutex.RUnlock()
	return c.bySHA[string(appendLower(lower[:0], sha))]
}

func appendLower[Text string | []byte](lower []byte, text Text) []byte {
	for i := range len(text) {
		letter := text[i]
		if letter >= 'A' && letter <= 'Z' {
			letter += 'a' - 'A'
		}
		lower = append(lower, letter)
	}
	return lower
}

// Load returns the script with this source, compiling and keeping it if it is new.
func (c *Cache) Load(source []byte, pin bool) (*Program, error) {
	c.mutex.RLock()
	program := c.bySource[string(source)]
	c.mutex.RUnlock()
	if program != nil && !pin {
		return program, nil
	}
	if program == nil {
		var err error
		if program, err = Compile(source); err != nil {
			return nil, err
		}
	}
	return c.add(program, pin), nil
}

func (c *Cache) add(program *Program, pin bool) *Program {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.bySHA == nil {
		c.bySHA, c.bySource, c.pinned = map[string]*Program{}, map[string]*Program{}, map[*Program]bool{}
	}
	if known := c.bySHA[program.SHA]; known != nil {
		program = known
	} else {
		c.bySHA[program.SHA], c.bySource[program.Source] = program, program
		if c.sourceBytes += len(program.Source); !pin {
			c.arrivals = append(c.arrivals, program)
		}
	}
	if pin {
		c.pinned[program] = true
	}
	if len(c.arrivals) > maxUnpinned {
		oldest := c.arrivals[0]
		if c.arrivals[0], c.arrivals = nil, c.arrivals[1:]; !c.pinned[oldest] {
			delete(c.bySHA, oldest.SHA)
			delete(c.bySource, oldest.Source)
			c.sourceBytes -= len(oldest.Source)
		}
	}
	return program
}

// Flush forgets every script.
func (c *Cache) Flush() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.bySHA, c.bySource, c.pinned, c.arrivals, c.sourceBytes = nil, nil, nil, nil, 0
}

// Size returns the number of scripts and the total length of their sources.
func (c *Cache) Size() (scripts, sourceBytes int) {
	c.mutex.RLock()
	defer c.mutex.RUnlock()
	return len(c.bySHA), c.sourceBytes
}
