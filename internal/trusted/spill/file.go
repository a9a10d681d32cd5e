// Package spill keeps what a statement gathers in bounded memory. The rest waits in an
// encrypted temporary file.
package spill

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

// A File is a temporary file with no name, so it goes when the process does, however
// that ends. It is sealed with AES-256-GCM, under a key that is kept nowhere else. Each
// extent's nonce is its offset.
//
// The zero File is ready, and is made at the first write. It is not safe for concurrent use.
type File struct {
	file *os.File
	aead cipher.AEAD
	end  int64
}

// An Extent is where one write went.
type Extent struct {
	offset int64
	length int
}

func (e Extent) nonce() []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 4, 12), uint64(e.offset))
}

func (f *File) create() error {
	var key [32]byte
	cryptorand.Read(key[:])
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return err
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return err
	}
	file, err := os.CreateTemp("", "blindrank-spill-")
	if err != nil {
		return err
	}
	if err := os.Remove(file.Name()); err != nil {
		return errors.Join(err, file.Close())
	}
	*f = File{file: file, aead: aead}
	return nil
}

// Write adds data to the file. It overwrites data's memory.
func (f *File) Write(data []byte) (Extent, error) {
	if f.file == nil {
		if err := f.create(); err != nil {
			return Extent{}, fileError(err)
		}
	}
	e := Extent{offset: f.end, length: len(data) + f.aead.Overhead()}
	f.end += int64(e.length)
	_, err := f.file.WriteAt(f.aead.Seal(data[:0], e.nonce(), data, nil), e.offset)
	return e, fileError(err)
}

// Read appends what was written.
func (f *File) Read(dst []byte, e Extent) ([]byte, error) {
	dst = slices.Grow(dst, e.length)
	sealed := dst[len(dst):][:e.length]
	if _, err := f.file.ReadAt(sealed, e.offset); err != nil {
		return nil, fileError(err)
	}
	dst, err := f.aead.Open(dst, e.nonce(), sealed, nil)
	return dst, fileError(err)
}

// Size returns how many bytes have been written.
func (f *File) Size() int64 { return f.end }

// Close frees all that was written. The File may be used again.
func (f *File) Close() {
	if f.file != nil {
		_ = f.file.Close() // nothing in it is wanted
	}
	*f = File{}
}

func fileError(err error) error {
	if err == nil {
		return nil
	}
	const ioError = "58030"
	return sqlerr.New(ioError, "Give the proxy a TMPDIR with room for the rows of one statement, or write fewer at a time.",
		"could not keep the rows in a temporary file: %v", err)
}
