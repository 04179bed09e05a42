package effect

import (
	"strconv"

	"shoal/internal/resp"
)

// Encoder writes batches as the log and the replication stream carry them: with
// a SELECT where the database changes, and several effects inside MULTI and
// EXEC. The zero value begins with a SELECT.
type Encoder struct {
	db       int
	selected bool
}

// Reset makes the next batch begin with a SELECT, for a reader that starts there.
func (e *Encoder) Reset() { e.selected = false }

// Append appends the encoding of a batch to buffer.
func (e *Encoder) Append(buffer []byte, batch []Effect) []byte {
	for i, effect := range batch {
		if !e.selected || e.db != effect.DB {
			e.db, e.selected = effect.DB, true
			buffer = appendSelect(buffer, effect.DB)
		}
		if i == 0 && len(batch) > 1 {
			buffer = append(buffer, "*1\r\n$5\r\nMULTI\r\n"...)
		}
		buffer = append(buffer, effect.Frame...)
	}
	if len(batch) > 1 {
		buffer = append(buffer, "*1\r\n$4\r\nEXEC\r\n"...)
	}
	return buffer
}

func appendSelect(buffer []byte, db int) []byte {
	var digits [20]byte
	return resp.AppendCommand(buffer, []byte("SELECT"), strconv.AppendInt(digits[:0], int64(db), 10))
}
