package token

import (
	"crypto/cipher"
	"crypto/rand"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"

	"blindrank/internal/codec"
)

// S2's token travels through S1, sealed with XChaCha20-Poly1305 under a key
// that the proxy shares with S2. S2 runs nothing else.

const sealLabel = "blindrank/v1/token"

var errNotFromProxy = errors.New("the token was not sealed by this deployment's proxy")

func sealer(key [32]byte) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(key[:])
	if err != nil {
		panic(err) // the key has the right size
	}
	return aead
}

// Seal returns m in a form that only S2 can open.
func Seal(key [32]byte, m codec.Message) []byte {
	nonce := make([]byte, chacha20poly1305.NonceSizeX)
	rand.Read(nonce)
	return sealer(key).Seal(nonce, nonce, codec.Append(nil, m), []byte(sealLabel))
}

// Open reverses Seal.
func Open(key [32]byte, sealed []byte, m codec.Message) error {
	const size = chacha20poly1305.NonceSizeX
	if len(sealed) < size {
		return errNotFromProxy
	}
	plain, err := sealer(key).Open(nil, sealed[:size], sealed[size:], []byte(sealLabel))
	if err != nil {
		return errNotFromProxy
	}
	return codec.Decode(plain, m)
}
