package hyperloglog

import (
	"fmt"
	"math"
	"strconv"
)

// Registers is a sketch unpacked, for taking unions. The zero value is the empty set.
type Registers [RegisterCount]uint8

// Merge adds a sketch to the union. After an error the union is unusable.
func (r *Registers) Merge(sketch []byte) error {
	if IsDense(sketch) {
		for index := 0; index < RegisterCount; index += 4 {
			_, packed := denseGroup(sketch, index)
			for i := index; i < index+4; i, packed = i+1, packed>>registerBits {
				r[i] = max(r[i], uint8(packed&registerMask))
			}
		}
		return nil
	}
	return walkRuns(sketch, func(first int, each run) {
		for i := first; each.value > 0 && i < first+each.length; i++ {
			r[i] = max(r[i], each.value)
		}
	})
}

// walkRuns visits the runs of a sparse sketch, but none that passes the last register.
func walkRuns(sketch []byte, visit func(first int, each run)) error {
	first := 0
	for offset := headerSize; offset < len(sketch); {
		each, width := readRun(sketch, offset)
		if first+each.length > RegisterCount {
			return ErrCorrupt
		}
		visit(first, each)
		offset, first = offset+width, first+each.length
	}
	if first != RegisterCount {
		return ErrCorrupt
	}
	return nil
}

// StoreIn adds the union to a sketch, which it writes to and returns as Add does.
func (r *Registers) StoreIn(sketch []byte, sparseMaxBytes int) (result []byte, err error) {
	for index, value := range r {
		if value == 0 {
			continue
		}
		if sketch, _, err = raise(sketch, index, value, sparseMaxBytes); err != nil {
			return sketch, err
		}
	}
	MarkStale(sketch)
	return sketch, nil
}

// Count estimates the size of the union.
func (r *Registers) Count() uint64 {
	var counts histogram
	for _, value := range r {
		counts[value&registerMask]++
	}
	return counts.estimate()
}

// Count estimates the size of a sketch's set. It neither reads nor sets the cached count.
func Count(sketch []byte) (uint64, error) {
	var counts histogram
	if IsDense(sketch) {
		for index := 0; index < RegisterCount; index += 4 {
			_, packed := denseGroup(sketch, index)
			counts[packed&registerMask]++
			counts[packed>>registerBits&registerMask]++
			counts[packed>>(2*registerBits)&registerMask]++
			counts[packed>>(3*registerBits)&registerMask]++
		}
	} else if err := walkRuns(sketch, func(_ int, each run) { counts[each.value] += each.length }); err != nil {
		return 0, err
	}
	return counts.estimate(), nil
}

// histogram counts the registers that hold each value.
type histogram [registerMask + 1]int

// estimate is the improved raw estimator of arXiv:1702.01284. The conversions
// around products forbid fused multiply-adds, which would round differently.
func (h *histogram) estimate() uint64 {
	const registers, alpha = float64(RegisterCount), 1 / (2 * math.Ln2)
	sum := float64(registers * tau((registers-float64(h[maxRank]))/registers))
	for rank := maxRank - 1; rank >= 1; rank-- {
		sum = float64((sum + float64(h[rank])) * 0.5)
	}
	sum += float64(registers * sigma(float64(h[0])/registers))
	if estimate := math.Round(alpha * registers * registers / sum); estimate < 1<<63 {
		return uint64(estimate)
	}
	return 1 << 63
}

// sigma corrects for empty registers.
func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	sum := x
	for weight, before := 1.0, -1.0; sum != before; weight *= 2 {
		x *= x
		before, sum = sum, sum+float64(x*weight)
	}
	return sum
}

// tau corrects for saturated registers.
func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	sum := 1 - x
	for weight, before := 0.5, -1.0; sum != before; weight /= 2 {
		x = math.Sqrt(x)
		before, sum = sum, sum-float64((1-x)*(1-x)*weight)
	}
	return sum / 3
}

// SelfTest fills a sparse and a dense sketch with the same elements, and checks
// that they agree with each other and, within six standard errors, with the truth.
func SelfTest(sparseMaxBytes int) error {
	sparse := New()
	dense, err := ToDense(New())
	var element []byte
	for size, checkpoint := 1, 1; err == nil && size <= 100_000; size++ {
		element = strconv.AppendInt(element[:0], int64(size), 10)
		dense, _, _ = Add(dense, element, sparseMaxBytes)
		if sparse, _, err = Add(sparse, element, sparseMaxBytes); err != nil || size < checkpoint {
			continue
		}
		checkpoint *= 10
		count, _ := Count(dense)
		if other, _ := Count(sparse); other != count {
			return fmt.Errorf("the dense encoding counts %d and the sparse %d", count, other)
		}
		if tolerance := 6 * 1.04 / math.Sqrt(RegisterCount); math.Abs(float64(count)/float64(size)-1) > tolerance {
			return fmt.Errorf("%d elements were counted as %d", size, count)
		}
	}
	return err
}
