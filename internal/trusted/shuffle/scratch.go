package shuffle

import (
	"crypto/aes"
	"crypto/cipher"
	cryptorand "crypto/rand"
	"encoding/binary"
	"errors"
	"os"
	"slices"

	"blindrank/internal/platform/sqlerr"
)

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
