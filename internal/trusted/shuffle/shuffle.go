// Package shuffle puts any number of records in a uniformly random order, in bounded memory.
//
// Each record is dealt to a random bucket, and the buckets are then shuffled one by one.
// A bucket that is still too large is dealt again. What does not fit in memory waits in
// an encrypted temporary file.
package shuffle

import (
	"encoding/binary"
	"math/rand/v2"

	"blindrank/internal/platform/random"
	"blindrank/internal/trusted/spill"
)

const ways = 64 // buckets

// A Shuffler must be drained or closed. It is not safe for concurrent use.
type Shuffler struct {
	limit   int // bytes
	random  *rand.Rand
	buckets [ways]bucket
	held    int // bytes
	file    spill.File
}

// A bucket has records, each after its length as a varint.
type bucket struct {
	held           []byte
	spilled        []spill.Extent
	records, bytes int
}

// New returns a Shuffler that holds about limit bytes of records in memory.
func New(limit int) *Shuffler {
	return &Shuffler{limit: limit, random: random.New()}
}

// Add copies a record.
func (s *Shuffler) Add(record []byte) error {
	b := &s.buckets[s.random.IntN(ways)]
	b.held = binary.AppendUvarint(b.held, uint64(len(record)))
	b.held = append(b.held, record...)
	b.records++
	b.bytes += len(record) + 1
	s.held += len(record) + 1
	if s.held > s.limit {
		return s.spill()
	}
	return nil
}

// spill moves all that is held to the file.
func (s *Shuffler) spill() error {
	for i := range s.buckets {
		b := &s.buckets[i]
		if len(b.held) == 0 {
			continue
		}
		written, err := s.file.Write(b.held)
		if err != nil {
			return err
		}
		b.spilled = append(b.spilled, written)
		b.held = b.held[:0]
		if cap(b.held) > 2*s.limit/ways { // it met a huge record
			b.held = nil
		}
	}
	s.held = 0
	return nil
}

// Drain visits every record, which is valid only during the call, and then closes.
func (s *Shuffler) Drain(visit func(record []byte) error) error {
	defer s.Close()
	var records [][]byte
	var loaded []byte
	for i := range s.buckets {
		b := s.buckets[i]
		s.buckets[i] = bucket{}
		if b.bytes > s.limit && b.records > 1 {
			if err := s.dealAgain(b, visit); err != nil {
				return err
			}
			continue
		}
		loaded = loaded[:0]
		for _, e := range b.spilled {
			var err error
			loaded, err = s.file.Read(loaded, e)
			if err != nil {
				return err
			}
		}
		records = appendRecords(records[:0], loaded)
		records = appendRecords(records, b.held)
		s.random.Shuffle(len(records), func(i, j int) { records[i], records[j] = records[j], records[i] })
		for _, record := range records {
			if err := visit(record); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Shuffler) dealAgain(b bucket, visit func(record []byte) error) error {
	inner := New(s.limit)
	defer inner.Close()
	deal := func(data []byte) error {
		for _, record := range appendRecords(nil, data) {
			if err := inner.Add(record); err != nil {
				return err
			}
		}
		return nil
	}
	for _, e := range b.spilled {
		data, err := s.file.Read(nil, e)
		if err != nil {
			return err
		}
		if err := deal(data); err != nil {
			return err
		}
	}
	if err := deal(b.held); err != nil {
		return err
	}
	return inner.Drain(visit)
}

func appendRecords(records [][]byte, data []byte) [][]byte {
	for len(data) > 0 {
		length, n := binary.Uvarint(data)
		records = append(records, data[n:][:length])
		data = data[n:][length:]
	}
	return records
}

// Close frees the file, if there is one.
func (s *Shuffler) Close() { s.file.Close() }
