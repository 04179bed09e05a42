package store

import (
	"bytes"
	"fmt"
	"testing"
	"unsafe"

	"shoal/storage-node/datatype"
)

func TestSharedStructuresFillWholeCacheLines(t *testing.T) {
	if unsafe.Sizeof(uintptr(0)) < 8 {
		t.Skip("the padding is for 64 bits")
	}
	for name, size := range map[string]uintptr{
		"stripe": unsafe.Sizeof(stripe{}), "partition": unsafe.Sizeof(partition{}), "table": unsafe.Sizeof(table{}),
	} {
		if size%cacheLine != 0 {
			t.Errorf("a %s takes %d bytes", name, size)
		}
	}
}

func TestKeysAndValuesOfEveryLengthKeepTheirBytes(t *testing.T) {
	for _, keyLength := range []int{0, 255, 256, 70_000} {
		for _, expiry := range []int64{NoExpiry, 12345} {
			k, key := New(1), KeyOf(bytes.Repeat([]byte("k"), keyLength))
			k.SetString(0, key, nil, nil, expiry)
			var want []byte
			for len(want) < 140_000 {
				added := fmt.Append(nil, len(want), "............................................................")
				copy(k.GrowString(0, key, k.Get(0, key), len(want)+len(added)).Value()[len(want):], added)
				want = append(want, added...)
			}
			if e := k.Get(0, key); !bytes.Equal(e.Value(), want) || e.Expiry() != expiry {
				t.Errorf("appending under a key of %d bytes went wrong", keyLength)
			}
			for _, length := range []int{32767, 32768, 32767, 65535, 65536, 65535, 0} {
				if e := k.SetString(0, key, k.Get(0, key), want[:length], expiry); !bytes.Equal(e.Value(), want[:length]) || e != k.Get(0, key) {
					t.Errorf("setting %d bytes under a key of %d went wrong", length, keyLength)
				}
			}
		}
	}
}

func TestACollectionIsPackedWhileItIsSmall(t *testing.T) {
	k, key, limits, list := New(1), KeyOf([]byte("key")), datatype.DefaultLimits(), datatype.NewList()
	for range 20 {
		list.Push(datatype.Right, make([]byte, 100), &limits)
	}
	if !k.SetObject(0, key, list, 77).Boxed() {
		t.Fatal("2,000 bytes were packed")
	}
	list.Discard(datatype.Left, 18)
	k.Resized(0, key, k.Get(0, key))
	if e := k.Get(0, key); e.Boxed() || e.Size() != 240 || e.Object().Len() != 2 || e.Expiry() != 77 || e.Value() != nil {
		t.Errorf("after shrinking: boxed %v, %d bytes, %d elements, expiry %d", e.Boxed(), e.Size(), e.Object().Len(), e.Expiry())
	}
}

func TestMemoryIsUsedAgainOnlyAfterReclaim(t *testing.T) {
	k := New(1)
	set := func(name string) *Entry { return k.SetString(0, KeyOf([]byte(name)), nil, []byte("value"), NoExpiry) }
	deleted := set("{a}1")
	k.Delete(0, KeyOf([]byte("{a}1")))
	if set("{a}2") == deleted {
		t.Fatal("an entry was overwritten while its command could still read it")
	}
	k.Reclaim(AllStripes)
	if set("{a}3") != deleted {
		t.Fatal("a reclaimed entry was not used again")
	}
}
