package vault

import (
	"crypto/aes"
	"crypto/cipher"
	cryptorand "crypto/rand"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"slices"

	"blindrank/internal/platform/sqlerr"
)

const (
	// shuffleMemory is how many bytes of records a shuffler holds before it uses a file.
	shuffleMemory = 32 << 20
	shuffleWays   = 64
)

// A shuffler gives records back in a uniformly random order, in bounded memory. It
// deals each to a random bucket, and then shuffles the buckets one by one. A bucket that
// is still too large is dealt again.
type shuffler struct {
	limit   int // bytes
	random  *rand.Rand
	buckets [shuffleWays]bucket
	held    int // bytes
	file    *scratchFile
}

// A bucket has records, each after its length as a varint.
type bucket struct {
	held           []byte
	spilled        []extent
	records, bytes int
}

func newShuffler(limit int) *shuffler { return &shuffler{limit: limit, random: secretRandom()} }

// add copies a record.
func (s *shuffler) add(record []byte) error {
	b := &s.buckets[s.random.IntN(shuffleWays)]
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
func (s *shuffler) spill() (err error) {
	if s.file == nil {
		s.file, err = newScratchFile()
		if err != nil {
			return err
		}
	}
	for i := range s.buckets {
		b := &s.buckets[i]
		if len(b.held) == 0 {
			continue
		}
		written, err := s.file.write(b.held)
		if err != nil {
			return err
		}
		b.spilled = append(b.spilled, written)
		b.held = b.held[:0]
		if cap(b.held) > 2*s.limit/shuffleWays { // it met a huge record
			b.held = nil
		}
	}
	s.held = 0
	return nil
}

// drain visits every record, which is valid only during the call, and then closes.
func (s *shuffler) drain(visit func(record []byte) error) error {
	defer s.close()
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
			loaded, err = s.file.read(loaded, e)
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

func (s *shuffler) dealAgain(b bucket, visit func(record []byte) error) error {
	inner := newShuffler(s.limit)
	defer inner.close()
	deal := func(data []byte) error {
		for _, record := range appendRecords(nil, data) {
			if err := inner.add(record); err != nil {
				return err
			}
		}
		return nil
	}
	for _, e := range b.spilled {
		data, err := s.file.read(nil, e)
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
	return inner.drain(visit)
}

func appendRecords(records [][]byte, data []byte) [][]byte {
	for len(data) > 0 {
		length, n := binary.Uvarint(data)
		records = append(records, data[n:][:length])
		data = data[n:][length:]
	}
	return records
}

// close frees the file, if there is one.
func (s *shuffler) close() {
	if s.file != nil {
		_ = s.file.Close() // nothing in it is wanted
		s.file = nil
	}
}

// A scratchFile is a temporary file with no name, so it goes when the process does,
// however that ends. It is sealed with AES-256-GCM, under a key that is kept nowhere
// else. Each extent's nonce is its offset.
type scratchFile struct {
	*os.File
	aead cipher.AEAD
	end  int64
}

type extent struct {
	offset int64
	length int
}

func (e extent) nonce() []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 4, 12), uint64(e.offset))
}

func newScratchFile() (*scratchFile, error) {
	var key [32]byte
	cryptorand.Read(key[:])
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	file, err := os.CreateTemp("", "blindrank-shuffle-")
	if err != nil {
		return nil, scratchError(err)
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, scratchError(errors.Join(err, file.Close()))
	}
	return &scratchFile{File: file, aead: aead}, nil
}

// write overwrites data.
func (f *scratchFile) write(data []byte) (extent, error) {
	e := extent{offset: f.end, length: len(data) + f.aead.Overhead()}
	f.end += int64(e.length)
	_, err := f.WriteAt(f.aead.Seal(data[:0], e.nonce(), data, nil), e.offset)
	return e, scratchError(err)
}

// read appends what was written.
func (f *scratchFile) read(dst []byte, e extent) ([]byte, error) {
	dst = slices.Grow(dst, e.length)
	sealed := dst[len(dst):][:e.length]
	if _, err := f.ReadAt(sealed, e.offset); err != nil {
		return nil, scratchError(err)
	}
	dst, err := f.aead.Open(dst, e.nonce(), sealed, nil)
	return dst, scratchError(err)
}

func scratchError(err error) error {
	if err == nil {
		return nil
	}
	const ioError = "58030"
	return sqlerr.New(ioError, "Give the proxy a TMPDIR with room for the rows of one statement, or write fewer at a time.",
		"could not shuffle the rows in a temporary file: %v", err)
}
