package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"shoal/internal/command"
	"shoal/internal/resp"
)

// OK is the reply +OK.
var OK = resp.Value{Kind: resp.KindSimple, Text: "OK"}

// Null is the null reply.
var Null = resp.Value{Kind: resp.KindNull, Null: true}

// Int returns an integer reply.
func Int(value int64) resp.Value { return resp.Value{Kind: resp.KindInt, Int: value} }

// Bulk returns a bulk string reply.
func Bulk(text string) resp.Value { return resp.Value{Kind: resp.KindBulk, Text: text} }

// Array returns an array reply.
func Array(elements ...resp.Value) resp.Value {
	return resp.Value{Kind: resp.KindArray, Elements: elements}
}

// Failure returns the error reply for err: a resp.Error as it is, and anything else under ERR.
func Failure(err error) resp.Value {
	if reply, ok := errors.AsType[resp.Error](err); ok && reply.Error() == err.Error() {
		return resp.Value{Kind: resp.KindError, Text: string(reply)}
	}
	return resp.Value{Kind: resp.KindError, Text: "ERR " + err.Error()}
}

func firstError(replies []resp.Value) error {
	for _, reply := range replies {
		if err := reply.Err(); err != nil {
			return err
		}
	}
	return nil
}

// Merge makes one reply of the replies of several nodes, of which there is at least one.
func Merge(how command.Merge, replies []resp.Value) resp.Value {
	if how == command.MergeAnySuccess {
		// Failing that, "there is nothing to kill" is the least telling error.
		rank := func(reply resp.Value) int {
			switch {
			case reply.Err() == nil:
				return 0
			case resp.Error(reply.Text).Code() != "NOTBUSY":
				return 1
			}
			return 2
		}
		return slices.MinFunc(replies, func(a, b resp.Value) int { return cmp.Compare(rank(a), rank(b)) })
	}
	if err := firstError(replies); err != nil {
		// The commands that change something are those whose replies should all be alike.
		if how == command.MergeFirst && slices.ContainsFunc(replies, func(reply resp.Value) bool { return reply.Err() == nil }) {
			err = fmt.Errorf("outcome unknown: the command ran on only some nodes, and another answered: %w", err)
		}
		return Failure(err)
	}
	merged := replies[0]
	for _, reply := range replies[1:] {
		switch how {
		case command.MergeSum:
			merged.Int += reply.Int
		case command.MergeMinimum:
			merged.Int = min(merged.Int, reply.Int)
		case command.MergeConcatenate:
			merged.Elements = append(merged.Elements, reply.Elements...)
		case command.MergeAnd:
			for index := range min(len(merged.Elements), len(reply.Elements)) {
				merged.Elements[index].Int &= reply.Elements[index].Int
			}
		}
	}
	if how == command.MergeConcatenate && len(replies) > 1 {
		merged.Elements = distinct(merged.Elements)
	}
	return merged
}

// distinct drops repeated names, such as a key that moved while it was listed.
func distinct(names []resp.Value) []resp.Value {
	seen := make(map[string]bool, len(names))
	return slices.DeleteFunc(names, func(name resp.Value) bool {
		repeated := seen[name.Text]
		seen[name.Text] = true
		return repeated
	})
}
