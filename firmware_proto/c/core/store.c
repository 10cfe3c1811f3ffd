/* A slot is a page for its commit record, and then the image. The record is written last and holds
 * the CRC of the image and of itself, so a slot whose writing was cut short is never taken. */
#include "store.h"

#include <string.h>

#include "crc.h"
#include "hal.h"

static const uint8_t image_magic[] = {'P', 'X', 'L', 'T', 1}, record_magic[] = {'P', 'X', 'C', 1};

pl_active_table pl_table;
static bool active; /* which slot */
static uint32_t generation;

static uint32_t record_at(bool slot)
{
    return slot ? PL_SLOT_BYTES : 0;
}

static uint8_t word_bytes(const uint8_t *header)
{
    return (uint8_t)((pl_get16(header + PL_IMAGE_OUTPUTS) + 7u) / 8);
}

static bool header_fits(const uint8_t *header, uint32_t length)
{
    const uint32_t outputs = pl_get16(header + PL_IMAGE_OUTPUTS);
    const uint32_t codewords = pl_get16(header + PL_IMAGE_CODEWORDS);
    const uint32_t lists = 2 * (outputs + pl_get16(header + PL_IMAGE_PILOTS));
    return !memcmp(header, image_magic, sizeof image_magic) && outputs && outputs <= PL_OUTPUTS &&
           codewords && codewords <= 0x8000u &&
           length == PL_IMAGE_HEADER + (codewords + 1) * word_bytes(header) + lists;
}

/* Check a slot's image, and with `keep` copy it to RAM on the way. */
static uint8_t check_image(bool slot, uint32_t length, uint32_t expected, bool keep)
{
    uint8_t page[PL_PAGE];
    uint32_t offset, crc = 0;
    if (length < PL_IMAGE_HEADER || length > PL_TABLE_BYTES)
        return PL_BAD_IMAGE;
    for (offset = 0; offset < length; offset += PL_PAGE) {
        const uint8_t count = (uint8_t)(length - offset < PL_PAGE ? length - offset : PL_PAGE);
        if (!hal_storage_read(record_at(slot) + PL_PAGE + offset, page, count))
            return PL_STORAGE;
        if (!offset && !header_fits(page, length))
            return PL_BAD_IMAGE;
        crc = pl_crc(crc, page, count);
        if (keep)
            memcpy(pl_table.image + offset, page, count);
    }
    return crc == expected ? PL_OK : PL_BAD_IMAGE;
}

/* Returns the record's generation, or 0 if it is not whole. */
static uint32_t read_record(bool slot, uint8_t *record)
{
    const bool whole = hal_storage_read(record_at(slot), record, PL_RECORD_BYTES) &&
                       !memcmp(record, record_magic, sizeof record_magic) &&
                       pl_crc(0, record, PL_RECORD_CRC) == pl_get32(record + PL_RECORD_CRC);
    return whole ? pl_get32(record + PL_RECORD_GENERATION) : 0;
}

static bool activate(bool slot)
{
    uint8_t record[PL_RECORD_BYTES];
    const uint32_t found = read_record(slot, record);
    if (!found || check_image(slot, pl_get32(record + PL_RECORD_LENGTH),
                              pl_get32(record + PL_RECORD_IMAGE_CRC), true) != PL_OK)
        return false;
    active = slot;
    generation = found;
    pl_table.length = pl_get32(record + PL_RECORD_LENGTH);
    pl_table.codewords = pl_get16(pl_table.image + PL_IMAGE_CODEWORDS);
    pl_table.word_bytes = word_bytes(pl_table.image);
    memcpy(pl_table.identity, record + PL_RECORD_IDENTITY, PL_IDENTITY_BYTES);
    return true;
}

void pl_store_load(void)
{
    uint8_t record[PL_RECORD_BYTES];
    const bool newer = read_record(1, record) > read_record(0, record);
    if (activate(newer) || activate(!newer))
        return;
    memset(&pl_table, 0, sizeof pl_table);
    active = 1;
    generation = 0;
}

static bool within_page(uint32_t offset, uint8_t count)
{
    return count && offset < PL_TABLE_BYTES && offset % PL_PAGE + count <= PL_PAGE;
}

uint8_t pl_store_read(bool spare, uint32_t offset, uint8_t *bytes, uint8_t count)
{
    const uint32_t address = record_at(active != spare) + PL_PAGE + offset;
    if (!within_page(offset, count))
        return PL_BAD_ARGUMENT;
    return hal_storage_read(address, bytes, count) ? PL_OK : PL_STORAGE;
}

uint8_t pl_store_write(uint32_t offset, const uint8_t *bytes, uint8_t count)
{
    const uint32_t address = record_at(!active) + PL_PAGE + offset;
    if (!within_page(offset, count))
        return PL_BAD_ARGUMENT;
    return hal_storage_write(address, bytes, count) ? PL_OK : PL_STORAGE;
}

uint8_t pl_store_commit(uint32_t length, uint32_t crc, const uint8_t *identity)
{
    uint8_t record[PL_RECORD_BYTES];
    const bool spare = !active;
    const uint8_t status = check_image(spare, length, crc, false);
    if (status != PL_OK)
        return status;
    memcpy(record, record_magic, sizeof record_magic);
    pl_put32(pl_put32(pl_put32(record + PL_RECORD_GENERATION, generation + 1), length), crc);
    memcpy(record + PL_RECORD_IDENTITY, identity, PL_IDENTITY_BYTES);
    pl_put32(record + PL_RECORD_CRC, pl_crc(0, record, PL_RECORD_CRC));
    hal_storage_write(record_at(spare), record, sizeof record);
    pl_store_load(); /* whatever the write said, run what the next boot will find */
    return pl_table.length && active == spare ? PL_OK : PL_STORAGE;
}

const uint8_t *pl_store_word(uint16_t index)
{
    const uint16_t place = (uint16_t)(index + 1); /* the safe word comes first */
    return pl_table.image + PL_IMAGE_HEADER + (size_t)place * pl_table.word_bytes;
}
