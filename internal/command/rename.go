package command

import (
	"errors"
	"maps"
)

// Renames holds what the rename-command directive did to a node's command
// names. A nil *Renames is valid and renames nothing. It never changes.
type Renames struct {
	// names maps a lower-case name to the true name, or to nil if it is gone.
	names map[string][]byte
}

// With returns these renames and one more. An empty new name disables the command.
func (r *Renames) With(name, newName string) (*Renames, error) {
	trueName := r.trueName([]byte(name))
	if !Node.Knows(find(nil, trueName)) {
		return nil, errors.New("there is no such command to rename")
	}
	next := &Renames{names: map[string][]byte{}}
	if r != nil {
		maps.Copy(next.names, r.names)
	}
	next.names[string(appendLower(nil, []byte(name)))] = nil
	if newName == "" {
		return next, nil
	}
	if find(nil, next.trueName([]byte(newName))) != nil {
		return nil, errors.New("another command has the new name already")
	}
	next.names[string(appendLower(nil, []byte(newName)))] = trueName
	return next, nil
}

func (r *Renames) trueName(name []byte) []byte {
	if r == nil {
		return name
	}
	var scratch [64]byte
	if trueName, renamed := r.names[string(appendLower(scratch[:0], name))]; renamed {
		return trueName
	}
	return name
}

// Resolve is Node.Resolve under the renames. It puts a renamed command's true
// name in args[0], so that handlers, the log and replicas never see the new one.
func (r *Renames) Resolve(args [][]byte) (spec *Spec, errText string) {
	if r != nil && len(args) > 0 {
		trueName := r.trueName(args[0])
		if trueName == nil {
			return nil, unknownCommandError(args)
		}
		args[0] = trueName
	}
	return Node.Resolve(args)
}

func appendLower(dst, name []byte) []byte {
	for _, c := range name {
		dst = append(dst, lower(c))
	}
	return dst
}
