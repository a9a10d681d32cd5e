package keyfile

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/chacha20poly1305"
	"golang.org/x/text/unicode/norm"
)

// Argon2id with RFC 9106's second recommended parameters, which the format fixes.
const (
	argonPasses  = 3
	argonKiB     = 64 << 10
	argonThreads = 4
	saltSize     = 16
)

// locked is a file's entries, sealed with ChaCha20-Poly1305 under its passphrase.
type locked struct {
	Salt   []byte `json:"argon2id_salt"`
	Sealed []byte `json:"sealed"`
}

// A fixed nonce is safe: every sealing draws a new salt, and so has a new key.
var zeroNonce [chacha20poly1305.NonceSize]byte

func (f *File) cipher() (_ cipher.AEAD, header []byte, err error) {
	// Keyboards differ in how they compose an accented letter.
	key := argon2.IDKey([]byte(norm.NFKC.String(f.passphrase)), f.Locked.Salt, argonPasses, argonKiB, argonThreads, chacha20poly1305.KeySize)
	aead, err := chacha20poly1305.New(key)
	return aead, fmt.Appendf(nil, "blindrank/v%d/key-file/%s/%s", f.Version, f.Party, f.Deployment), err
}

func (f *File) lock() error {
	plain, err := json.Marshal(f.Keys)
	if err != nil {
		return err
	}
	f.Keys = nil
	f.Locked = &locked{Salt: make([]byte, saltSize)}
	rand.Read(f.Locked.Salt)
	aead, header, err := f.cipher()
	if err != nil {
		return err
	}
	f.Locked.Sealed = aead.Seal(nil, zeroNonce[:], plain, header)
	return nil
}

func (f *File) unlock(ask Passphrase) (err error) {
	if ask == nil {
		return errors.New("it needs a passphrase")
	}
	if f.passphrase, err = ask(); err != nil {
		return err
	}
	aead, header, err := f.cipher()
	if err != nil {
		return err
	}
	plain, err := aead.Open(nil, zeroNonce[:], f.Locked.Sealed, header)
	if err != nil {
		return errors.New("the passphrase is wrong, or the file was altered")
	}
	f.Locked = nil
	f.Keys = nil // any that stood beside the sealed ones are not authenticated
	if err := json.Unmarshal(plain, &f.Keys); err != nil {
		return ErrDamaged
	}
	return nil
}
