/* The table: two slots in storage, and a copy of the active one in RAM. */
#ifndef PL_STORE_H
#define PL_STORE_H

#include <stdbool.h>
#include <stdint.h>

#include "config.h"
#include "wire.h"

typedef struct {
    uint32_t length; /* all of these are 0 while there is no table */
    uint16_t codewords;
    uint8_t word_bytes;
    uint8_t identity[PL_IDENTITY_BYTES];
    uint8_t image[PL_TABLE_BYTES];
} pl_active_table;

extern pl_active_table pl_table;

/* Activate the newest slot that is whole. */
void pl_store_load(void);

/* These return a status. Only the spare slot is ever written. */
uint8_t pl_store_read(bool spare, uint32_t offset, uint8_t *bytes, uint8_t count);
uint8_t pl_store_write(uint32_t offset, const uint8_t *bytes, uint8_t count);
uint8_t pl_store_commit(uint32_t length, uint32_t crc, const uint8_t *identity);

/* The levels of a codeword, or of PL_INDEX_SAFE. */
const uint8_t *pl_store_word(uint16_t index);

#endif
