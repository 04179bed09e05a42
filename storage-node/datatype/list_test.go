package datatype

import (
	"fmt"
	"iter"
	"slices"
	"testing"
)

type listModel struct {
	list *List
	want []string
}

func (m *listModel) step(t *testing.T, s *script, growing bool) {
	element, end, length := s.value(), End(s.IntN(2)), len(m.want)
	choice := s.IntN(100)
	switch adds := length == 0 || length < s.universe && s.adds(growing); {
	case adds && choice < 85:
		m.list.Push(end, element, &s.limits)
		m.want = slices.Insert(m.want, int(end)*length, string(element))
	case adds:
		index := s.IntN(length + 1)
		m.list.Insert(index, element, &s.limits)
		m.want = slices.Insert(m.want, index, string(element))
	case choice < 75:
		index := int(end) * (length - 1)
		if got := m.list.Pop(end); string(got) != m.want[index] {
			t.Errorf("popped %q, want %q", got, m.want[index])
		}
		m.want = slices.Delete(m.want, index, index+1)
	case choice < 97:
		index := s.IntN(length)
		m.list.Set(index, element, &s.limits)
		m.want[index] = string(element)
	case choice < 98:
		count := s.IntN(min(length, 100) + 1)
		m.list.Discard(end, count)
		start := int(end) * (length - count)
		m.want = slices.Delete(m.want, start, start+count)
	default:
		m.remove(t, element, end, 1+s.IntN(50), &s.limits)
	}
	scribble(element)
}

func (m *listModel) remove(t *testing.T, element []byte, from End, limit int, limits *Limits) {
	want := 0
	if from == Right {
		slices.Reverse(m.want)
	}
	m.want = slices.DeleteFunc(m.want, func(candidate string) bool {
		if want == limit || candidate != string(element) {
			return false
		}
		want++
		return true
	})
	if from == Right {
		slices.Reverse(m.want)
	}
	if got := m.list.Remove(element, from, limit, limits); got != want {
		t.Errorf("removed %d, want %d", got, want)
	}
}

func collectStrings(elements iter.Seq[[]byte]) (all []string) {
	for element := range elements {
		all = append(all, string(element))
	}
	return all
}

func (m *listModel) compare() error {
	length := len(m.want)
	if got := collectStrings(m.list.All()); !slices.Equal(got, m.want) || m.list.Len() != length {
		return fmt.Errorf("walked %d of %d elements, which differ from the %d wanted", len(got), m.list.Len(), length)
	}
	for index := 0; index < length; index += 1 + length/5 {
		backwards := collectStrings(m.list.Walk(Right, length-1-index))
		slices.Reverse(backwards)
		if string(m.list.At(index)) != m.want[index] || !slices.Equal(backwards, m.want[:index+1]) ||
			!slices.Equal(collectStrings(m.list.Walk(Left, index)), m.want[index:]) {
			return fmt.Errorf("the elements around index %d differ", index)
		}
	}
	if r := m.list.ring; r != nil {
		bytes := 0
		for position := range r.length {
			if bytes += r.at(position).size(); r.at(position).len() == 0 {
				return fmt.Errorf("chunk %d is empty", position)
			}
		}
		if bytes != r.bytes {
			return fmt.Errorf("the chunks hold %d bytes, but the ring accounts for %d", bytes, r.bytes)
		}
	}
	return nil
}

func (m *listModel) clone() model { return &listModel{m.list.Clone().(*List), slices.Clone(m.want)} }

func TestListModel(t *testing.T) {
	runModel(t, func() model { return &listModel{list: NewList()} })
}

func TestDrainedListGivesMemoryBack(t *testing.T) {
	limits := DefaultLimits()
	for name, drain := range map[string]func(*List){
		"pop": func(list *List) {
			for list.Len() > 1 {
				list.Pop(Left)
			}
		},
		"discard": func(list *List) { list.Discard(Right, list.Len()-1) },
		"remove":  func(list *List) { list.Remove([]byte("element"), Left, list.Len()-1, &limits) },
	} {
		list := NewList()
		for range 100000 {
			list.Push(Right, []byte("element"), &limits)
		}
		if drain(list); list.Len() != 1 || list.Size() > 1024 {
			t.Errorf("%s left %d elements in %d bytes", name, list.Len(), list.Size())
		}
	}
}
