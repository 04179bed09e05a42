package persist

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"shoal/internal/rdb"
	"shoal/storage-node/config"
)

var defaults = config.Default()

func snapshotWith(write func(*rdb.Writer)) []byte {
	var file bytes.Buffer
	w := rdb.NewWriter(&file, rdb.Options{SkipChecksum: true})
	write(w)
	_ = w.Close() // a bytes.Buffer does not fail
	return file.Bytes()
}

func collection(valueType rdb.Type, count int, elements ...string) func(*rdb.Writer) {
	return func(w *rdb.Writer) {
		w.Key(&rdb.Key{Name: []byte("k"), Type: valueType})
		w.Count(count)
		for _, element := range elements {
			if w.String([]byte(element)); valueType == rdb.TypeSortedSet {
				w.Score(1)
			}
		}
	}
}

func streamWith(groups ...rdb.StreamGroup) func(*rdb.Writer) {
	return func(w *rdb.Writer) {
		w.Key(&rdb.Key{Name: []byte("k"), Type: rdb.TypeStream})
		id := rdb.StreamID{Millis: 1}
		w.Stream(&rdb.Stream{Groups: groups, Meta: rdb.StreamMeta{LastID: id}, Entries: func(yield func(rdb.StreamEntry) bool) {
			yield(rdb.StreamEntry{ID: id, Fields: [][]byte{{'f'}, {'v'}}})
		}})
	}
}

var repeats = map[string]func(*rdb.Writer){
	"set member":        collection(rdb.TypeSet, 2, "a", "a"),
	"hash field":        collection(rdb.TypeHash, 2, "f", "1", "f", "2"),
	"sorted set member": collection(rdb.TypeSortedSet, 2, "a", "a"),
	"group":             streamWith(rdb.StreamGroup{}, rdb.StreamGroup{}),
	"consumer":          streamWith(rdb.StreamGroup{Consumers: make([]rdb.Consumer, 2)}),
	"key":               func(w *rdb.Writer) { streamWith()(w); streamWith()(w) },
}

func TestRepeatsAreDamage(t *testing.T) {
	for name, write := range repeats {
		_, err := LoadRDB(bytes.NewReader(snapshotWith(write)), defaults)
		if !errors.Is(err, rdb.ErrCorrupt) || !strings.Contains(err.Error(), `key "k"`) {
			t.Errorf("a repeated %s gave %v", name, err)
		}
	}
}

func TestExpiredKeysAreDroppedOnlyOnRequest(t *testing.T) {
	file := snapshotWith(func(w *rdb.Writer) {
		w.Key(&rdb.Key{Name: []byte("k"), ExpireAt: 1000})
		w.String([]byte("v"))
	})
	for before, want := range map[int64]int{0: 1, 1000: 1, 1001: 0} {
		if loaded, err := loadRDB(bytes.NewReader(file), defaults, before); err != nil || loaded.Keys != want || loaded.Expired != 1-want {
			t.Errorf("at %d: %+v, %v", before, loaded, err)
		}
	}
}

// FuzzLoadRDB checks that whatever loads can be saved and loaded again.
func FuzzLoadRDB(f *testing.F) {
	for _, write := range repeats {
		f.Add(snapshotWith(write))
	}
	f.Add(snapshotWith(collection(rdb.TypeList, 2, "a", "1")))
	f.Add(snapshotWith(streamWith(rdb.StreamGroup{
		Consumers: []rdb.Consumer{{Name: "c"}}, Pending: []rdb.Pending{{Consumer: "c", ID: rdb.StreamID{Millis: 1}}},
	})))
	f.Fuzz(func(t *testing.T, file []byte) {
		first, err := LoadRDB(bytes.NewReader(file), defaults)
		if err != nil {
			return
		}
		var saved bytes.Buffer
		if err := (Image{Keys: first.Keyspace.Snapshot(nil)}).WriteRDB(&saved, rdb.Options{Compress: true}); err != nil {
			t.Fatal(err)
		}
		if second, err := LoadRDB(&saved, defaults); err != nil || second.Keys != first.Keys {
			t.Fatalf("%d keys became %+v, %v", first.Keys, second, err)
		}
	})
}
