package commands

import (
	"slices"

	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = define(handlers{"lcs": lcs})

func lcs(c *engine.Call) {
	var values [2][]byte
	for i := range values {
		if entry := c.Lookup(c.Args[1+i]); entry != nil {
			if entry.Kind() != datatype.KindString {
				c.Error("ERR The specified keys must contain string values")
				return
			}
			values[i] = entry.Value()
		}
	}
	var wantIndexes, wantLength, withLengths bool
	var shortest int64
	for i := 3; i < len(c.Args); i++ {
		switch arg := c.Args[i]; {
		case is(arg, "idx"):
			wantIndexes = true
		case is(arg, "len"):
			wantLength = true
		case is(arg, "withmatchlen"):
			withLengths = true
		case is(arg, "minmatchlen") && i+1 < len(c.Args):
			i++
			var ok bool
			if shortest, ok = intArg(c, c.Args[i]); !ok {
				return
			}
		default:
			c.Error(errSyntax)
			return
		}
	}
	a, b := values[0], values[1]
	switch {
	case wantIndexes && wantLength:
		c.Error("ERR If you want both the length and indexes, please just use IDX.")
		return
	case int64(len(a)+1) > c.Settings.ProtoMaxBulkLen/4/int64(len(b)+1):
		c.Error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
		return
	}
	runs, length := commonRuns(a, b)
	switch {
	case wantLength:
		c.Int(int64(length))
	case wantIndexes:
		replyRuns(c, slices.DeleteFunc(runs, func(r commonRun) bool { return int64(r.length) < shortest }), length, withLengths)
	default:
		text := make([]byte, 0, length)
		for _, run := range slices.Backward(runs) {
			text = append(text, a[run.inA:run.inA+run.length]...)
		}
		c.Bulk(text)
	}
}

// A commonRun is a stretch of the subsequence that is unbroken in both strings.
type commonRun struct{ inA, inB, length int }

// commonRuns returns a longest common subsequence, last run first, and its length.
func commonRuns(a, b []byte) (runs []commonRun, length int) {
	// best[i*width+j] is the answer for a[:i] and b[:j].
	width := len(b) + 1
	best := make([]uint32, (len(a)+1)*width)
	for i := range a {
		above, row := best[i*width:], best[(i+1)*width:]
		for j := range b {
			if a[i] == b[j] {
				row[j+1] = above[j] + 1
			} else {
				row[j+1] = max(above[j+1], row[j])
			}
		}
	}
	for i, j := len(a), len(b); i > 0 && j > 0; {
		switch {
		case a[i-1] == b[j-1]:
			run := commonRun{i, j, 0}
			for run.inA > 0 && run.inB > 0 && a[run.inA-1] == b[run.inB-1] {
				run = commonRun{run.inA - 1, run.inB - 1, run.length + 1}
			}
			runs, i, j = append(runs, run), run.inA, run.inB
		case best[(i-1)*width+j] > best[i*width+j-1]:
			i--
		default:
			j--
		}
	}
	return runs, int(best[len(best)-1])
}

func replyRuns(c *engine.Call, runs []commonRun, length int, withLengths bool) {
	c.Map(2)
	c.BulkString("matches")
	c.Array(len(runs))
	for _, run := range runs {
		if withLengths {
			c.Array(3)
		} else {
			c.Array(2)
		}
		for _, start := range []int{run.inA, run.inB} {
			c.Array(2)
			c.Int(int64(start))
			c.Int(int64(start + run.length - 1))
		}
		if withLengths {
			c.Int(int64(run.length))
		}
	}
	c.BulkString("len")
	c.Int(int64(length))
}
